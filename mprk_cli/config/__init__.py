"""Files in: YAML, tables and SBML become one validated experiment."""
