"""A formula's text: its syntax, the algebra of its terms, and which parameter it is for."""
