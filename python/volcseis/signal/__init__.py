"""The clean record, and what is done to it before any method sees it."""
