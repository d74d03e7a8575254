"""The language of model files: from text to expressions, with every loop written out."""
