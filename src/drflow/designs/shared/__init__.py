"""What all designs use: the rows, the roles of the columns, the working models and the target."""
