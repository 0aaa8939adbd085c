"""The shipped studies over several seeds: their results, their speed and their pictures."""
