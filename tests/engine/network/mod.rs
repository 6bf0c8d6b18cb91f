mod check;
mod crossing;
mod isolation;
mod reload;
mod restart;
