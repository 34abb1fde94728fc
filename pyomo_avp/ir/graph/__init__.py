"""The graph of a model: its variables, terms and statements, as the user wrote them."""
