"""The page on which people see rankings side by side, and judge them."""
