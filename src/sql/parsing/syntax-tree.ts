import type { Node } from 'libpg-query';

type KeysOfUnion<T> = T extends unknown ? keyof T : never;

/** The name of a kind of node, such as `SelectStmt`. */
export type NodeType = KeysOfUnion<Node>;
export type NodeOf<Type extends NodeType> = Extract<Node, Record<Type, unknown>>[Type];

/** Deeper trees count as not understood. A nested expression takes about three levels. */
const MAX_TREE_DEPTH = 1500;

export class TreeTooDeep extends Error {}

/** The content of `node` if it is of that type. */
export function as<Type extends NodeType>(node: Node | undefined, type: Type): NodeOf<Type> | undefined {
  return (node as Partial<Record<Type, NodeOf<Type>>> | undefined)?.[type];
}

export function typeOf(node: Node): NodeType {
  return Object.keys(node)[0] as NodeType;
}

/** The parts of a dotted name. A star is `*`. */
export function namesOf(nodes: readonly Node[] | undefined): string[] {
  return (nodes ?? []).map((node) => as(node, 'String')?.sval ?? '*');
}

/**
 * Calls `visit` for every property that holds an object, at any depth, unless `visit` returns false for its parent.
 *
 * @throws TreeTooDeep
 */
export function walk(
  tree: unknown,
  visit: (name: string, content: unknown) => boolean | void,
  depth = 0,
): void {
  if (typeof tree !== 'object' || tree === null) return;
  if (depth > MAX_TREE_DEPTH) throw new TreeTooDeep();
  if (Array.isArray(tree)) {
    for (const item of tree) walk(item, visit, depth + 1);
    return;
  }
  for (const name of Object.keys(tree)) {
    const content = (tree as Record<string, unknown>)[name];
    if (typeof content === 'object' && content !== null && visit(name, content) !== false)
      walk(content, visit, depth + 1);
  }
}

/** Every node of one type in `tree`. */
export function findAll<Type extends NodeType>(tree: unknown, type: Type): NodeOf<Type>[] {
  const found: NodeOf<Type>[] = [];
  walk(tree, (name, content) => {
    if (name === type) found.push(content as NodeOf<Type>);
  });
  return found;
}
