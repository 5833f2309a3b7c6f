"""What builds the manual's site from the pages in docs/ and from the installed package."""
