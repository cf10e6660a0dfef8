"""The demo: a web page that injects loss into two live streams, and shows them side by side."""
