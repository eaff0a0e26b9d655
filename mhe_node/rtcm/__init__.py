"""RTCM 3: its frames and messages, and the links that carry them."""
