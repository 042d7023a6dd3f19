"""Start the ranks for the user. The caller starts a guard, which starts MPI's launcher.

They speak through files in a private folder, which `mailbox` names.
"""
