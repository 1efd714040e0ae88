"""The best setting in words, confirmation runs, and the page of HTML."""
