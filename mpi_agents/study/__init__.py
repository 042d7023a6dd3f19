"""Results as users get them, and reports. No step of a run needs anything here."""
