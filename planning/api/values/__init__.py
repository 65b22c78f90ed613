"""The optimizer's values as the API spells them, apart from the classes that hold them inside.

So a field reaches the API only by being added here, and a change inside cannot alter the JSON.
"""
