"""What a study tells its user: cautions, advice and the summary."""
