export type Child = Node | string | false | undefined | readonly Child[];
export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

/**
 * Creates an HTML element. Strings among the children become text nodes and are never parsed as markup, so
 * text that a client registered cannot inject HTML.
 */
export function h(tag: string, attributes: Attributes = {}, ...children: Child[]): Element {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): Element {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/**
 * Updates `parent` to show `children`, reusing its existing nodes so that focus, selection and scroll
 * position survive. A node with a `data-key` attribute is reused only for the same key, so that the focus
 * never ends up on the button of a different instance when rows move.
 */
export function show(parent: Element, ...children: Child[]): void {
  reconcile(parent, nodesOf(children));
}

function fill(element: Element, attributes: Attributes, children: Child[]): Element {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

function nodesOf(child: Child): Node[] {
  if (child === false || child === undefined) return [];
  if (typeof child === 'string') return [document.createTextNode(child)];
  return child instanceof Node ? [child] : child.flatMap(nodesOf);
}

function identityOf(node: Node): string {
  return `${node.nodeName} ${node instanceof Element ? node.getAttribute('data-key') : ''}`;
}

function reconcile(parent: Element, wanted: Node[]): void {
  const spare = new Map<string, ChildNode[]>();
  for (const node of parent.childNodes)
    spare.set(identityOf(node), [...(spare.get(identityOf(node)) ?? []), node]);
  const nodes = wanted.map((node) => update(spare.get(identityOf(node))?.shift(), node));
  // Remove the unused nodes first, so that the remaining nodes need not be moved. Moving a node would take
  // the focus from it.
  for (const node of [...spare.values()].flat()) node.remove();
  for (const [index, node] of nodes.entries()) {
    const present = parent.childNodes[index] ?? null;
    if (present !== node) parent.insertBefore(node, present);
  }
}

function update(old: Node | undefined, fresh: Node): Node {
  if (!old) return fresh;
  if (old instanceof Element && fresh instanceof Element) {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes)
      if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    reconcile(old, [...fresh.childNodes]);
  } else if (old.nodeValue !== fresh.nodeValue) {
    old.nodeValue = fresh.nodeValue;
  }
  return old;
}
