"""Tables, paragraphs and plots for a terminal, a notebook or a page. It knows no result."""
