"""One chart: the time of each everyday operation behind the same round trip."""

from html import escape

OPERATIONS = (
    "read one file",
    "first push",
    "one-commit push",
    "one-commit fetch",
    "fetch, nothing new",
    "clone",
    "clone --filter=blob:none",
    "clone --depth 1",
)
COLOURS = {
    "git, HTTPS": "#6b7280",
    "gitwal, S3": "#1d6fd1",
    "git, SSH": "#a8adb7",
    "gitwal, SSH": "#6aa9f0",
}
WIDTH, LEFT, BAR = 720, 170, 14


def draw(results):
    shown = [name for name in COLOURS if name in results]
    longest = max(results[name][operation].seconds for name in shown for operation in OPERATIONS)
    shapes, y = [_text(10, 20, "Median seconds behind a 30 ms round trip; shorter is better", 'font-weight="bold"')], 36
    for operation in OPERATIONS:
        shapes.append(_text(10, y + len(shown) * BAR / 2 + 4, operation))
        for name in shown:
            seconds = results[name][operation].seconds
            length = (WIDTH - LEFT - 200) * seconds / longest
            shapes.append(f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="{BAR - 2}" fill="{COLOURS[name]}"/>')
            shapes.append(_text(LEFT + length + 5, y + BAR - 4, f"{seconds:.2f}  {name}", 'font-size="11"'))
            y += BAR
        y += BAR
    frame = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" font-family="sans-serif" font-size="13">'
    )
    return "\n".join([frame, '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"])


def _text(x, y, words, style=""):
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'
