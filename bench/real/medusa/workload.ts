// What the shop's visitors do. The shoppers' reads are modelled on those of a storefront that renders on the server.
import { seededRandom, zipf } from '../../random.ts';
import type { Visit } from '../driver.ts';
import type { Request, Send } from '../server.ts';
import { ask, authenticate, customerEmail, CUSTOMERS, post, type Product, type Shop } from './shop.ts';

const PAGE_SIZE = 12;
const PRODUCT_FIELDS = '*variants.calculated_price,%2Bvariants.inventory_quantity';

/** The visits of one deck make 180 requests, of which 9 are writes. */
const DECK = { browse: 24, fillCart: 2, logIn: 1, edit: 2 };
export const KINDS_OF_EDIT = 3;

function products(shop: Shop, query: string): Request {
  const path = `/store/products?${query}&region_id=${shop.regionId}&fields=${PRODUCT_FIELDS}`;
  return { path, headers: shop.storefront };
}

export function productPage(shop: Shop, product: Product): Request {
  return products(shop, `handle=${product.handle}`);
}

/** Moves the storefront's key to a new sales channel, which has no products, and reads a page before and after. */
export function changeChannel({ admin, keyId, channelId }: Shop, page: Request): Visit {
  return async (send) => {
    const { id } = await ask(send, 'sales_channel', post('/admin/sales-channels', admin, { name: 'Outlet' }));
    // A new channel evicts the page by itself, since Medusa counts the channels.
    await send(page);
    await send(post(`/admin/api-keys/${keyId}/sales-channels`, admin, { add: [id], remove: [channelId] }));
    await send(page);
  };
}

async function sendEach(send: Send, requests: readonly Request[]): Promise<void> {
  for (const request of requests) await send(request);
}

export class Workload {
  readonly #shop: Shop;
  readonly #random = seededRandom(20);
  readonly #product: () => Product;
  readonly #category: () => string;
  #edits = 0;

  constructor(shop: Shop) {
    this.#shop = shop;
    this.#product = this.#skewed(shop.products);
    this.#category = this.#skewed(shop.categoryIds);
  }

  /** The visits of `decks` decks, shuffled. */
  deal(decks: number): Visit[] {
    const kinds = Object.entries(DECK).flatMap(([kind, count]) =>
      Array<keyof typeof DECK>(count * decks).fill(kind as keyof typeof DECK),
    );
    return kinds
      .map((kind) => ({ visit: this[kind](), place: this.#random() }))
      .sort((a, b) => a.place - b.place)
      .map(({ visit }) => visit);
  }

  browse(): Visit {
    const pages = this.#pages();
    return (send) => sendEach(send, pages);
  }

  /** Browses, creates a cart and adds two items. The cart is read after each step. */
  fillCart(): Visit {
    const { storefront, regionId } = this.#shop;
    const pages = this.#pages();
    const variants = [this.#product(), this.#product()].map((product) => this.#any(product.variants));
    return async (send) => {
      await sendEach(send, pages);
      const cart = await ask(send, 'cart', post('/store/carts', storefront, { region_id: regionId }));
      const read = { path: `/store/carts/${cart.id}`, headers: storefront };
      await send(read);
      for (const { id } of variants) {
        await send(post(`${read.path}/line-items`, storefront, { variant_id: id, quantity: 1 }));
        await send(read);
      }
    };
  }

  /** Logs in, opens the account and browses as that customer. */
  logIn(): Visit {
    const email = customerEmail(1 + Math.floor(this.#random() * CUSTOMERS));
    const paths = ['/store/customers/me', ...this.#pages().map(({ path }) => path)];
    return async (send) => {
      const customer = await authenticate(send, '/auth/customer/emailpass', email);
      for (const path of paths) await send({ path, headers: { ...this.#shop.storefront, ...customer } });
    };
  }

  /** The admin opens a product, and changes its text, a price or a stock level in turn. Popular ones most often. */
  edit(product = this.#product()): Visit {
    const { admin, locationId } = this.#shop;
    const variant = this.#any(product.variants);
    const path = `/admin/products/${product.id}`;
    const stock = `/admin/inventory-items/${variant.inventory_items[0]!.inventory_item_id}`;
    const number = ++this.#edits;
    const prices = ['eur', 'usd'].map((currency_code) => ({ currency_code, amount: 100 + number }));
    const writes = [
      post(path, admin, { subtitle: `Edition ${number}` }),
      post(`${path}/variants/${variant.id}`, admin, { prices }),
      post(`${stock}/location-levels/${locationId}`, admin, { stocked_quantity: 500 + number }),
    ];
    return (send) => sendEach(send, [{ path, headers: admin }, writes[number % KINDS_OF_EDIT]!]);
  }

  /** The regions, the menu, a page of a category and three products. One shopper in four turns to the second page. */
  #pages(): Request[] {
    const shop = this.#shop;
    const offset = this.#random() < 0.25 ? PAGE_SIZE : 0;
    return [
      { path: '/store/regions', headers: shop.storefront },
      { path: '/store/product-categories', headers: shop.storefront },
      products(shop, `category_id=${this.#category()}&order=title&limit=${PAGE_SIZE}&offset=${offset}`),
      ...Array.from({ length: 3 }, () => productPage(shop, this.#product())),
    ];
  }

  #skewed<Item>(items: readonly Item[]): () => Item {
    const draw = zipf(items.length, this.#random);
    return () => items[draw() - 1]!;
  }

  #any<Item>(items: readonly Item[]): Item {
    return items[Math.floor(this.#random() * items.length)]!;
  }
}
