"""The live forest: components kept right under inserts and deletes, without a recount."""
