"""Seeded graphs with known answers, and streams that build them with churn."""
