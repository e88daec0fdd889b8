// Fills a shop through Medusa's own CLI and HTTP API, and reads back the ids that the visits need.
import { seededRandom } from '../../random.ts';
import type { Request, Send } from '../server.ts';
import type { Medusa } from './project.ts';

export const PRODUCTS = 200;
export const CUSTOMERS = 20;
export const PASSWORD = 'only for the benchmark';
const ADMIN = 'admin@example.com';
const CATEGORIES = ['Shirts', 'Sweaters', 'Jackets', 'Trousers', 'Shorts', 'Dresses', 'Skirts', 'Coats'];
const COLLECTIONS = ['Spring', 'Summer', 'Autumn', 'Winter'];
const SIZES = ['S', 'M', 'L', 'XL'];
const BATCH = 20;

type Headers = Readonly<Record<string, string>>;

interface Row {
  readonly id: string;
}

export interface Variant extends Row {
  readonly inventory_items: readonly { readonly inventory_item_id: string }[];
}

export interface Product extends Row {
  readonly handle: string;
  readonly variants: readonly Variant[];
}

export interface Shop {
  readonly admin: Headers;
  readonly storefront: Headers;
  readonly keyId: string;
  readonly channelId: string;
  readonly regionId: string;
  readonly locationId: string;
  readonly categoryIds: readonly string[];
  readonly products: readonly Product[];
}

/** The member `name` of the JSON that answers a request. */
export async function ask<Value = Row>(send: Send, name: string, request: Request): Promise<Value> {
  return JSON.parse((await send(request)).text)[name];
}

export function post(path: string, headers: Headers, body: object): Request {
  return { method: 'POST', path, headers, body };
}

export function customerEmail(number: number): string {
  return `customer-${number}@example.com`;
}

/** `path` registers or logs in. Returns the header that names the user from then on. */
export async function authenticate(send: Send, path: string, email: string): Promise<Headers> {
  const token = await ask<string>(send, 'token', post(path, {}, { email, password: PASSWORD }));
  return { authorization: `Bearer ${token}` };
}

export async function openShop(send: Send): Promise<Shop> {
  const admin = await authenticate(send, '/auth/user/emailpass', ADMIN);
  const list = <Item = Row>(name: string, query = ''): Promise<Item[]> =>
    ask(send, name, { path: `/admin/${name.replace('_', '-')}?${query}`, headers: admin });
  const [key] = await list<Row & { token: string; sales_channels: Row[] }>('api_keys', 'title=Storefront');
  const fields = 'handle,variants.id,variants.inventory_items.inventory_item_id';
  return {
    admin,
    storefront: { 'x-publishable-api-key': key!.token },
    keyId: key!.id,
    channelId: key!.sales_channels[0]!.id,
    regionId: (await list('regions'))[0]!.id,
    locationId: (await list('stock_locations'))[0]!.id,
    categoryIds: (await list('product_categories')).map(({ id }) => id),
    products: await list<Product>('products', `limit=${PRODUCTS}&order=handle&fields=${fields}`),
  };
}

function describeProduct(number: number, price: number): object {
  const image = (side: string): string => `https://example.com/images/${number}-${side}.jpg`;
  return {
    title: `Article ${number}`,
    handle: `article-${number}`,
    description: `Article ${number} is cut from organic cotton, and keeps its shape in the wash. `.repeat(4),
    status: 'published',
    weight: 400,
    thumbnail: image('front'),
    images: ['front', 'back', 'detail'].map((side) => ({ url: image(side) })),
    options: [{ title: 'Size', values: SIZES }],
    variants: SIZES.map((size) => ({
      title: size,
      sku: `ARTICLE-${number}-${size}`,
      options: { Size: size },
      manage_inventory: true,
      prices: [
        { currency_code: 'eur', amount: price },
        { currency_code: 'usd', amount: price + 5 },
      ],
    })),
  };
}

async function fill(send: Send): Promise<void> {
  const admin = await authenticate(send, '/auth/user/emailpass', ADMIN);
  const create = (path: string, name: string, body: object): Promise<Row> =>
    ask(send, name, post(`/admin/${path}`, admin, body));
  const createEach = (path: string, name: string, bodies: object[]): Promise<Row[]> =>
    Array.fromAsync(bodies, (body) => create(path, name, body));

  // Medusa has made a store and its sales channel at its first start.
  const [store] = await ask<(Row & { default_sales_channel_id: string })[]>(send, 'stores', {
    path: '/admin/stores',
    headers: admin,
  });
  const channel = store!.default_sales_channel_id;
  await create(`stores/${store!.id}`, 'store', {
    supported_currencies: [{ currency_code: 'eur', is_default: true }, { currency_code: 'usd' }],
  });
  await create('regions', 'region', { name: 'Europe', currency_code: 'eur', countries: ['de'] });
  await create('tax-regions', 'tax_region', {
    country_code: 'de',
    provider_id: 'tp_system',
    default_tax_rate: { name: 'VAT', code: 'vat', rate: 19 },
  });
  const key = await create('api-keys', 'api_key', { title: 'Storefront', type: 'publishable' });
  await create(`api-keys/${key.id}/sales-channels`, 'api_key', { add: [channel] });
  const location = await create('stock-locations', 'stock_location', { name: 'Warehouse' });
  await create(`stock-locations/${location.id}/sales-channels`, 'stock_location', { add: [channel] });
  const profile = await create('shipping-profiles', 'shipping_profile', { name: 'Parcel', type: 'default' });
  const categories = await createEach(
    'product-categories',
    'product_category',
    CATEGORIES.map((name) => ({ name, is_active: true })),
  );
  const collections = await createEach(
    'collections',
    'collection',
    COLLECTIONS.map((title) => ({ title })),
  );

  const random = seededRandom(1);
  const products = Array.from({ length: PRODUCTS }, (_, index) => ({
    ...describeProduct(index + 1, 20 + Math.floor(random() * 80)),
    categories: [{ id: categories[index % categories.length]!.id }],
    collection_id: collections[Math.floor(random() * collections.length)]!.id,
    shipping_profile_id: profile.id,
    sales_channels: [{ id: channel }],
  }));
  for (let start = 0; start < PRODUCTS; start += BATCH)
    await create('products/batch', 'created', { create: products.slice(start, start + BATCH) });

  const shop = await openShop(send);
  const levels = shop.products
    .flatMap(({ variants }) => variants.flatMap((variant) => variant.inventory_items))
    .map(({ inventory_item_id }) => ({ inventory_item_id, location_id: location.id, stocked_quantity: 500 }));
  for (let start = 0; start < levels.length; start += 5 * BATCH)
    await create('inventory-items/location-levels/batch', 'created', {
      create: levels.slice(start, start + 5 * BATCH),
    });

  for (let number = 1; number <= CUSTOMERS; number++) {
    const email = customerEmail(number);
    const customer = await authenticate(send, '/auth/customer/emailpass/register', email);
    await send(post('/store/customers', { ...shop.storefront, ...customer }, { email }));
  }
}

export async function seedShop(medusa: Medusa, databaseUrl: string): Promise<void> {
  await medusa.run(databaseUrl, 'db:migrate');
  await medusa.run(databaseUrl, 'user', '--email', ADMIN, '--password', PASSWORD);
  await using server = await medusa.start({ name: 'The seeding server' }, databaseUrl);
  await fill(server.send);
}
