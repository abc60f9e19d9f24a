"""From a table alone to a first study file: `guess` picks the design and the columns, and `text` writes them."""
