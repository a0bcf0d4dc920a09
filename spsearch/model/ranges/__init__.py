"""Makes a range compare what values mean, where a field holds dates or amounts as people write them."""
