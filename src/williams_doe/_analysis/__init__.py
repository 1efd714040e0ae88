"""From results to a decision: fits, the choice of terms, and the best setting."""
