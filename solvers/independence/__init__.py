"""Tests of joint independence."""
