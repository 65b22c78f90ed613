"""What is known of anatomy: the body's outline, the organs, and what clinics call them."""
