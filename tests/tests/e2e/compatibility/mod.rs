//! That what worked with a released Vesta still works.

mod stored_formats;
