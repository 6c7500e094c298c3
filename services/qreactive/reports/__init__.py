"""Pages, charts and sentences. They import the results, and no result imports them."""
