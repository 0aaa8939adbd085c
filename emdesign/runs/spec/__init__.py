"""Study definitions: their files, variables, objectives and constraints."""
