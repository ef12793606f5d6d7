"""Flash methods, and the summary and curve fits that they share."""
