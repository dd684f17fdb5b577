//! What is handed down, and what stays with a thread.
