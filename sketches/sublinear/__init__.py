"""Estimators and testers that keep less than one word per vertex (Huang and Peng 2019)."""
