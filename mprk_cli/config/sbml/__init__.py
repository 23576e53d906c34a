"""An SBML file to a system and its start. Only this folder needs libSBML."""
