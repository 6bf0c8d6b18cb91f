//! Draws the load curve as SVG, for the manual.

const PANEL_WIDTH: usize = 400;
const HEIGHT: usize = 290;

/// The edges of the area in which a panel's lines run.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 330.0;
const TOP: f64 = 55.0;
const BOTTOM: f64 = 215.0;

const COLOURS: [&str; 3] = ["#0b62a4", "#c2570c", "#4d7c0f"];

/// One quantity, with a line for each proxy and a value in it for each rate.
pub(crate) struct Panel {
    pub title: &'static str,
    pub lines: Vec<Vec<f64>>,
}

/// Draws the panels side by side. The rates stand at equal distances, and each vertical axis starts at zero.
pub(crate) fn draw(panels: &[Panel], names: &[&str], rates: &[u32]) -> String {
    let width = panels.len() * PANEL_WIDTH;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{HEIGHT}' font-family='sans-serif' \
         font-size='13' text-anchor='middle'>\n<rect width='100%' height='100%' fill='white'/>\n"
    );
    for (index, panel) in panels.iter().enumerate() {
        svg += &format!("<g transform='translate({})'>\n{}</g>\n", index * PANEL_WIDTH, panel.draw(rates));
    }
    for (index, (name, colour)) in names.iter().zip(COLOURS).enumerate() {
        let x = width as f64 / 2.0 + 100.0 * (index as f64 - (names.len() - 1) as f64 / 2.0);
        svg += &text(x, HEIGHT as f64 - 12.0, colour, &format!("● {name}"));
    }
    svg + "</svg>\n"
}

impl Panel {
    fn draw(&self, rates: &[u32]) -> String {
        let highest = self.lines.iter().flatten().copied().fold(0.0, f64::max);
        let x = |point: usize| LEFT + (RIGHT - LEFT) * point as f64 / (rates.len() - 1) as f64;
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / highest;
        let middle = (LEFT + RIGHT) / 2.0;
        let mut svg = text(middle, 22.0, "black", self.title);
        svg += &format!(
            "<path d='M{} {TOP}V{BOTTOM}H{}' fill='none' stroke='grey'/>\n",
            LEFT - 30.0,
            RIGHT + 30.0
        );
        svg += &text(LEFT - 40.0, BOTTOM + 4.0, "grey", "0");
        svg += &text(middle, BOTTOM + 38.0, "grey", "Messages a second");
        for (point, rate) in rates.iter().enumerate() {
            svg += &text(x(point), BOTTOM + 18.0, "grey", &rate.to_string());
        }
        for (line, colour) in self.lines.iter().zip(COLOURS) {
            let mut corners = String::new();
            for (point, &value) in line.iter().enumerate() {
                let (x, y) = (x(point), y(value));
                corners += &format!("{x:.0},{y:.0} ");
                svg += &format!("<circle cx='{x:.0}' cy='{y:.0}' r='3.5' fill='{colour}'/>\n");
                // The lowest value is written below its point, or beside it if the axis is in the way.
                let is_lowest = self.lines.iter().all(|other| other[point] >= value);
                let (right, down) = match is_lowest {
                    true if y > BOTTOM - 20.0 => (20.0, 0.0),
                    true => (0.0, 17.0),
                    false => (0.0, -9.0),
                };
                svg += &text(x + right, y + down, colour, &format!("{value:.1}"));
            }
            svg +=
                &format!("<polyline points='{corners}' fill='none' stroke='{colour}' stroke-width='2'/>\n");
        }
        svg
    }
}

fn text(x: f64, y: f64, colour: &str, words: &str) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' fill='{colour}'>{words}</text>\n")
}
