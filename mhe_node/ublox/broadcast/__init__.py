"""The satellites' navigation messages, as UBX-RXM-SFRBX delivers them: one module per system."""
