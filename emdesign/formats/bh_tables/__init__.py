"""B-H tables in text files and workbooks, as steel makers and other programs save them."""
