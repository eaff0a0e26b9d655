"""From epochs to solutions: the GNSS models, the estimators and the pipeline."""
