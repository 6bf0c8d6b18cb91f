mod hosts;
mod mirrors;
