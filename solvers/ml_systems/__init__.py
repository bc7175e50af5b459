"""Makino, Phung-Duc and Machida's parallel and shared multi-model multi-input machine learning systems."""
