"""The mathematics: a spec goes in, a result comes out."""
