mod cluster;
mod variants;
