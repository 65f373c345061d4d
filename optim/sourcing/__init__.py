"""Offers and suppliers, around any kind whose parts are independent. It is no kind of its own."""
