"""Any file as sheets of text cells, and the numbers, lengths and dates that cells hold."""
