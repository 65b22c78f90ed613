"""The verdict of a recommendation. Pages, the API, the PDF and commands all say it with these."""
