"""From a drawing of the walls to a prior of incompressible flow."""
