"""What every layer uses: array types, argument checks, extras and threads."""
