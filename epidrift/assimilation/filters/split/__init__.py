"""One large ensemble as blocks of members, which may live on different machines. Only summaries travel."""
