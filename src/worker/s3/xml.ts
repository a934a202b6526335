// Picks elements out of S3's replies, in which no element holds another of its own name. All of it takes linear time.

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

function decodeEntity(whole: string, name: string): string {
  if (!name.startsWith('#')) return Object.hasOwn(ENTITIES, name) ? (ENTITIES[name] as string) : whole;
  const code = name[1] === 'x' ? Number.parseInt(name.slice(2), 16) : Number(name.slice(1));
  return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
}

/** What is inside each element of this name. */
export function elementsOf(xml: string, name: string, most = Infinity): string[] {
  const found = [];
  for (let at = xml.indexOf(`<${name}`); at >= 0 && found.length < most; at = xml.indexOf(`<${name}`, at)) {
    at += name.length + 1;
    if (!'> /\t\r\n'.includes(xml[at] ?? '<')) continue;
    const start = xml.indexOf('>', at) + 1;
    const end = xml[start - 2] === '/' ? start : xml.indexOf(`</${name}>`, start);
    if (start === 0 || end < 0) break;
    found.push(xml.slice(start, end));
    at = end;
  }
  return found;
}

/** The text of the first element of this name. */
export function textOf(xml: string, name: string): string | undefined {
  const [inner] = elementsOf(xml, name, 1);
  if (inner?.startsWith('<![CDATA[') && inner.endsWith(']]>')) return inner.slice(9, -3);
  return inner?.includes('&') ? inner.replace(/&(#x[\da-fA-F]{1,6}|#\d{1,7}|[a-z]{2,4});/g, decodeEntity) : inner;
}

/** The name of the document's root, provided that it is closed. */
export function rootOf(xml: string): string | undefined {
  const start = xml.search(/<[^?!]/);
  const [name] = start < 0 ? [] : (/^[\w:]+/.exec(xml.slice(start + 1, start + 80)) ?? []);
  return name && elementsOf(xml, name, 1).length > 0 ? name : undefined;
}

export const element = (name: string, text: string | number | undefined) =>
  text === undefined ? '' : `<${name}>${`${text}`.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`)}</${name}>`;
