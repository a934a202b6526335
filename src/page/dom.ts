// Every text reaches the page as a text node, never as markup.

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Leaves what has not changed alone, so that a selection or the focus in it survives. */
export function fill(target: HTMLElement, ...children: (Node | string)[]): void {
  const next = target.cloneNode(false) as HTMLElement;
  next.append(...children);
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes);
}

export const colour = (name: string) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
