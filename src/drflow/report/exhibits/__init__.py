"""The tables of a manuscript, as text that the page, Word and LaTeX all set."""
