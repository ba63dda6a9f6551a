"""Columns of numbers from a text file, however a program or a person saved it."""
