"""The file formats: problem files, and matrices in text, workbooks and archives."""
