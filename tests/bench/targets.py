"""How a table shows a missed target."""


def marked(figure: str, is_miss: bool) -> str:
    return f"**{figure}**" if is_miss else figure
