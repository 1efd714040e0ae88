"""What every layer shares: errors, limits, argument checks, threads and safe writing."""
