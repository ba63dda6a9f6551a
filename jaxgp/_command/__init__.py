"""The command `jaxgp fit`: from a file of vectors to a field, a picture and a saved model."""
